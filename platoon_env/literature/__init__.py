"""Five problems with known optima, each written as you would write a model of your own."""

from platoon_env.literature.access_control import AccessControl
from platoon_env.literature.car_rental import CarRental
from platoon_env.literature.criss_cross import CrissCross
from platoon_env.literature.gambler import Gambler
from platoon_env.literature.lost_sales import LostSales

__all__ = ["AccessControl", "CarRental", "CrissCross", "Gambler", "LostSales"]
